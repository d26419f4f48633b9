package example;

import jakarta.ws.rs.GET;
import jakarta.ws.rs.Path;

@Path("/")
public class Greeting {
  @GET
  public String hello() {
    return "Hello from Quarkus on the JDK in " + System.getProperty("java.home") + "\n";
  }
}
